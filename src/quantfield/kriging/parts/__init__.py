"""The parts of a kriging model.

Each has a *value*, which predicts, describes itself and is stored; and a `Part`, which a fit
searches over, with its priors, its chain rule and its automatic choice.
"""
