"""What any program needs: disk, processes, seeds, and messages to the user."""
