name: contribution
