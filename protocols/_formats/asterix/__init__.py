"""ASTERIX: target reports in (CAT048, 034, 001, 002, 010, 020, 021), tracks out (CAT062)."""

from .cat062 import encode_cat062
from .decoder import Decoder, is_asterix

__all__ = ["Decoder", "encode_cat062", "is_asterix"]
