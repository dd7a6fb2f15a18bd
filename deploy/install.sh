#!/bin/sh
# Installs or upgrades the controller on a 64-bit Debian gateway. From a checkout: sudo deploy/install.sh
# It keeps the site file, the secrets and the history, and starts nothing that was not running.
# With DESTDIR set, it only lays the files out below that folder.
set -eu
umask 022

checkout=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}
home=$root/opt/electrical-hub
settings=$root/etc/ems

fail() {
    echo "error: $1" >&2
    exit 2
}

[ "$(getconf LONG_BIT)" = 64 ] || fail "this needs a 64-bit system: numpy and HiGHS have no 32-bit ARM builds."
if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || fail "run this as root, with sudo."
    if ! python3 -c 'import ensurepip' 2>/dev/null; then
        apt-get update
        apt-get install --yes --no-install-recommends python3-venv
    fi
    id ems >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/ems --shell /usr/sbin/nologin ems
fi
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "this needs Python 3.11, as in Debian 12."

# Each release has a folder of its own, so a failed upgrade leaves the running one whole.
mkdir -p "$home" "$settings" "$root/etc/systemd/system" "$root/usr/local/bin"
release=$(mktemp -d "$home/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
python3 -m venv "$release"
"$release/bin/pip" install --quiet --no-cache-dir --disable-pip-version-check "$checkout"

if [ ! -e "$settings/secrets.env" ]; then
    token=$(python3 -c 'import secrets; print(secrets.token_hex(16))')
    (umask 077 && echo "EMS_TOKEN=$token" >"$settings/secrets.env")
fi
if [ -e "$settings/site.yaml" ]; then
    # The secrets are in systemd's syntax, not the shell's, so they are read and not run.
    (
        while IFS='=' read -r name value || [ -n "$name" ]; do
            case $name in '' | *[!A-Za-z0-9_]*) continue ;; esac
            value=${value#[\"\']}
            export "$name=${value%[\"\']}"
        done <"$settings/secrets.env"
        "$release/bin/ems" check "$settings/site.yaml" >/dev/null
    ) || fail "the new release does not accept $settings/site.yaml. Nothing was changed."
fi

trap - EXIT
if [ -L "$home/current" ]; then
    ln -sfn "$(readlink "$home/current")" "$home/previous"
fi
ln -sfn "$(basename "$release")" "$home/current"
ln -sfn "$home/current/bin/ems" "$root/usr/local/bin/ems"
install -m 644 "$checkout/deploy/ems.service" "$root/etc/systemd/system/ems.service"

if [ -z "$root" ]; then
    chgrp ems "$settings"
    chmod 2750 "$settings"
    systemctl daemon-reload
    systemctl try-restart ems
fi
for old in "$home"/release-*; do
    [ "$old" = "$release" ] || [ "$(basename "$old")" = "$(readlink "$home/previous")" ] || rm -rf "$old"
done

echo "Installed $("$release/bin/ems" --version)."
if [ ! -e "$settings/site.yaml" ]; then
    echo "Next: put the site file at $settings/site.yaml, then run: systemctl enable --now ems"
    echo "The page's token is in $settings/secrets.env; name it in the site file as web: {token: \"\${EMS_TOKEN}\"}"
fi
