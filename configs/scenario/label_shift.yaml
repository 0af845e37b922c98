name: label_shift
shift: 1
