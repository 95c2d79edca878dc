# pcube alone, as a user who is not root. build-image.sh prepares the context.
FROM scratch
COPY pcube /bin/pcube
COPY --chown=65532:65532 writable/ /
USER 65532:65532
ENV PATH=/bin PCUBE_DATA=/data PCUBE_LISTEN=0.0.0.0:7400
VOLUME /data
EXPOSE 7400 7432 7480
HEALTHCHECK --interval=5s --timeout=3s --start-period=30s \
    CMD ["/bin/pcube", "cluster", "ping", "127.0.0.1:7400"]
ENTRYPOINT ["/bin/pcube"]
CMD ["serve", "--http", "0.0.0.0:7480", "--postgres", "0.0.0.0:7432"]
