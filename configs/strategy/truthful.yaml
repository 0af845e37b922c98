name: truthful
