"""Models from timm and Hugging Face: an encoder, and a new linear head on its features."""
