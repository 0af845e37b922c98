name: free_riders
