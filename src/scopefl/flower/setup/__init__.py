"""Preparing a deployment: the plan, and the folder that each party keeps."""
