name: label_flip
