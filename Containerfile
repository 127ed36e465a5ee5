# The login server. For the agent, build with --target agent.
FROM docker.io/library/golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir -p /empty/tmp /state/ipasso && chmod 1777 /empty/tmp && chmod 700 /state/ipasso

FROM scratch AS base
COPY --from=build /empty/ /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
USER 65532:65532

FROM base AS agent
COPY --from=build /src/bin/ipasso-rpxagentd /usr/bin/
COPY --from=build --chown=65532:65532 /state/ /run/
ENTRYPOINT ["/usr/bin/ipasso-rpxagentd"]

FROM base AS server
COPY --from=build /src/bin/ipasso /usr/bin/
COPY --from=build --chown=65532:65532 /state/ /var/lib/
VOLUME /var/lib/ipasso
EXPOSE 8443
ENTRYPOINT ["/usr/bin/ipasso"]
CMD ["serve"]
