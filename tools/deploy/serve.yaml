# The settings of `r2b2 serve`, for the other files here. Each key is a flag.

# From a container, the host is host.docker.internal.
model: http://127.0.0.1:9000/v2/models/m
mirror-upstream: true

# Picks a shipped kit, which is checked on the images from `r2b2 fetch`. For your own model, give
# these two in its place:
#   defender: kit
#   input-shape: 3x224x224
dataset: cifar10

# Clients get the model's own answers. Take this out when the metrics show what you expect.
shadow: true
