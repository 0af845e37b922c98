name: dropouts
