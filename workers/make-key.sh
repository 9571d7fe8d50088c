#!/bin/sh
# Make a cluster's key: a self-signed certificate with its private key, in one file that only you can read.
# The scheduler, each worker and each client needs a copy, and whoever has one can run code on the cluster.
set -eu

if [ $# -ne 1 ] || [ -e "$1" ]; then
    echo "usage: $0 FILE, where FILE does not exist yet" >&2
    exit 2
fi

key=$(openssl ecparam -name prime256v1 -genkey -noout)
certificate=$(printf '%s\n' "$key" |
    openssl req -x509 -new -key /dev/stdin -days 365 -subj /CN=pierra -addext keyUsage=digitalSignature,keyCertSign)
umask 077
printf '%s\n' "$certificate" "$key" >"$1"
