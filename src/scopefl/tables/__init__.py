"""The one table reader, for text files and workbooks. It knows nothing of markets or datasets.

``loading`` turns a file into text, ``rows`` splits that into a header and rows, ``frames`` hands
large tables to pandas, and ``cells`` says what is a blank or a number. What a file says plainly is
read. Anything else raises an ``InputError`` that names the option to set.
"""
