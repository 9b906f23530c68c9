"""The schemes of the papers, as their authors run them. `PenaltyETD` is also the method for two assets."""
