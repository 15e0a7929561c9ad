"""The classes that users pass as ``mixer=``. They hold settings only."""
