# The values that would hide the effect of one in the other files.
watchNamespaces: [shop, blog]
rbac: {create: false}
