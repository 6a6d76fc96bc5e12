"""Checks a certificate against a problem. docs/certificates.md gives the format and the reasoning.

It shares no code with the search: of a `Problem`, it reads only the numbers. Every decision is made in
Python's integers and fractions. Throughout, variables count from 1, and a literal is a variable or its
negative for the complement. One more variable, n + 1, is always 1.
"""
