"""`fluxwise audit`: is this solver globally conservative, locally conservative, and flux consistent?"""
