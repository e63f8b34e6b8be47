"""Runs a study's steps, on this machine or on Slurm."""
