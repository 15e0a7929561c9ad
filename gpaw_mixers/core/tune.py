import os

T = eval('dict(' + os.environ.get('T', '') + ')')
