"""Every method with every form of H, on one problem that all of them take."""

from spqp import _gallery as gallery

from .common import FORMS, METHODS, Cold, Warm, in_form, size


class EveryForm:
    params = (METHODS, FORMS)
    param_names = ("method", "form")

    def pose(self, method, form):
        return in_form(gallery.obstacle(size(8, 30)), form).arguments() | {"method": method}


class EveryFormCold(EveryForm, Cold):
    pass


class EveryFormWarm(EveryForm, Warm):
    pass
