# Holds each Pod's namespaces open, and is the tests' workload.
FROM scratch
COPY bin /bin
COPY www /www
ENV PATH=/bin
USER 65532:65532
ENTRYPOINT ["/bin/sleep", "infinity"]
