"""The sweep: tiny calculations, drawn at random, with GPAW's defaults and with ours."""
