"""Reading examples from wherever they are kept. No file is ever unpickled."""
