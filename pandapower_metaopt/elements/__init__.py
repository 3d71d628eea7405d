"""This package checks and reads a net's elements, and solves those that pandapower lacks, such as UPFCs."""
