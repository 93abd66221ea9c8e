def check_granger(*a): pass
def check_conditioning(*a): pass
def looks_low_passed(*a): return False
