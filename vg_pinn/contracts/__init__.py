"""What an option pays, and when. A contract knows nothing of models, markets or methods.

Each kind is one file. Like a model, it holds no numbers: its functions take `terms`, the named
columns that give each row's strike, maturity and so on. `kinds` lists them all.
"""
