name: free_riders
fraction: 0.3
