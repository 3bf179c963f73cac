# Sourced by the scripts beside it. Moves into a scratch clone of HEAD, so that every run starts
# from nothing and leaves the checkout alone.
set -euo pipefail

scratch=$(mktemp -d)
trap 'for job in $(jobs -pr); do kill -- "-$job"; done; rm -rf "$scratch"' EXIT
git clone --quiet "$(dirname "${BASH_SOURCE[0]}")/.." "$scratch/checkout"
cd "$scratch/checkout"
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 PIP_COMPILE=0

step() { printf '\n=== %s (at %d s)\n' "$1" "$SECONDS"; }

# Install the Debian packages that are missing.
debian() {
    local installed
    installed=$(dpkg-query --show --showformat='${db:Status-Status}\n' "$@" 2>/dev/null || true)
    if [ "$(grep -cx installed <<<"$installed")" -ne $# ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
    fi
}

# Print what the named extras require, or with no name, what spqp itself does.
requirements() {
    python3 - "$@" <<'PYTHON'
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
groups = [project["optional-dependencies"][extra] for extra in sys.argv[1:]]
print(*sum(groups, []) or project["dependencies"], sep="\n")
PYTHON
}

debian build-essential python3-dev python3-venv
