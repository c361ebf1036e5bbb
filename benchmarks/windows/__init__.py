"""What only Windows can show, checked on a Windows build of Python under Wine."""
