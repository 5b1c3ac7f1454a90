"""This package reads files in whatever form people and spreadsheets save them, and writes them
safely.
"""
