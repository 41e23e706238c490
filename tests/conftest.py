import signal

from astropy.utils import iers

import warm_start

# Tests take astropy as an authority. It must use the tables that it has, however old.
iers.conf.auto_download = False
iers.conf.auto_max_age = None
iers.conf.iers_degraded_accuracy = "ignore"

# A shell starts a background job with Ctrl-C ignored, which commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


warm_start.install()
