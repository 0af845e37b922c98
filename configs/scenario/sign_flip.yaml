name: sign_flip
scale: 1.0
