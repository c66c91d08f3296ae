"""The model language: pure Python, with no knowledge of R or C++."""
