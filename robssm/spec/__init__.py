"""The model language: pure Python, with no knowledge of R or C++.

A model is written in `language`, frozen into a `program.Program`, and bound to a table in `data`. The files
at this level define, check, evaluate and simulate that program.
"""
