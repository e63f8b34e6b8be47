"""Earlier forms of policies, kept so that results and models made with them still run.

Each is a `Form`, which the registry finds. No present policy imports one.
"""
