"""Our mixers as GPAW's two calculators drive them."""
