# This changes every name, which would hide the effects of the other values.
fullnameOverride: given-name
