# Both packages. build-packages sets the variables and runs nfpm beside the staged files.
name: ${NAME}
description: ${DESCRIPTION}
version: ${VERSION}
version_schema: none
release: "1"
arch: ${GOARCH}
platform: linux
section: net
priority: optional
maintainer: ${MAINTAINER}
homepage: https://github.com/ipasso/ipasso
depends:
  - systemd
recommends:
  - ca-certificates
contents:
  - src: usr/
    dst: /usr
scripts:
  postinstall: after-install
  preremove: before-remove
  postremove: after-remove
rpm:
  buildhost: localhost
