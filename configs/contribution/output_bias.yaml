name: output_bias
