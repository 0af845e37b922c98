name: trustchain
