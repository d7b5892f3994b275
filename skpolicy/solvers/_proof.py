Record=prove=None
