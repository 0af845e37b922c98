name: custom
function: null
