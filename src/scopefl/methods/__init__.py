"""The methods that a config can choose: a folder for each kind, and a file for each method.

A folder's ``interface.py`` says what its methods are given, and checks what they return. Built-in
methods use the same interface as a user's own.
"""
