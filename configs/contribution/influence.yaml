name: influence
