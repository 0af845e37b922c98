"""The run folder: how it is read, written, checkpointed, and migrated from older formats."""
