"""Linear physics: PTDFs, LODFs and flows from injections."""
