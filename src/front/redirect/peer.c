#include "peer.h"

#include <string.h>

#define IPV4_OFFSET 12 /* in a struct address */
#define SIP_PORT 5060
#define SIP_TLS_PORT 5061

struct control {
    _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

static struct address read_local(const struct cmsghdr *header)
{
    struct address local = {0};
    if (header && header->cmsg_level == IPPROTO_IP && header->cmsg_type == IP_PKTINFO) {
        local = address_of_ipv4(CMSG_DATA(header) + offsetof(struct in_pktinfo, ipi_spec_dst));
    } else if (header && header->cmsg_level == IPPROTO_IPV6 && header->cmsg_type == IPV6_PKTINFO) {
        memcpy(&local, CMSG_DATA(header) + offsetof(struct in6_pktinfo, ipi6_addr), sizeof local);
    }
    return local;
}

struct view peer_receive(struct port *port, char storage[SIP_MESSAGE_MAX], struct peer *peer)
{
    union socket_address source = {0};
    struct control control;
    struct iovec data = {storage, SIP_MESSAGE_MAX};
    struct msghdr header = {.msg_name = &source,
                            .msg_namelen = sizeof source,
                            .msg_iov = &data,
                            .msg_iovlen = 1,
                            .msg_control = &control,
                            .msg_controllen = sizeof control};
    ssize_t len = recvmsg(port->datagrams, &header, 0);
    if (len < 0) {
        return (struct view){0};
    }
    *peer = (struct peer){.port = port,
                          .local = read_local(CMSG_FIRSTHDR(&header)),
                          .scope = source.any.sa_family == AF_INET6 ? source.v6.sin6_scope_id : 0};
    endpoint_from_socket(&source.any, &peer->source);
    return (struct view){storage, (size_t)len};
}

/* A connection comes from a port on which nobody listens, so there rport says nothing. */
void peer_read_via(struct peer *peer, const struct sip_envelope *request)
{
    if (!peer->connection.stream && (request->via.len == 0 || sip_envelope_has_rport(request))) {
        peer->listening_port = peer->source.port;
        return;
    }
    uint16_t named = sip_envelope_via_port(request);
    peer->listening_port = named ? named : peer->port->settings.tls ? SIP_TLS_PORT : SIP_PORT;
}

/* On a wildcard address the kernel might choose another of ours, which the switch would not know.
 */
static size_t write_local(const struct address *local, struct control *control)
{
    bool is_ipv4 = address_is_ipv4(local);
    size_t len = is_ipv4 ? sizeof(struct in_pktinfo) : sizeof(struct in6_pktinfo);
    struct cmsghdr header = {.cmsg_len = CMSG_LEN(len),
                             .cmsg_level = is_ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
                             .cmsg_type = is_ipv4 ? IP_PKTINFO : IPV6_PKTINFO};
    memcpy(control->bytes, &header, sizeof header);
    char *data = control->bytes + CMSG_LEN(0);
    if (is_ipv4) {
        memcpy(data + offsetof(struct in_pktinfo, ipi_spec_dst), local->bytes + IPV4_OFFSET,
               sizeof(struct in_addr));
    } else {
        memcpy(data + offsetof(struct in6_pktinfo, ipi6_addr), local, sizeof *local);
    }
    return CMSG_SPACE(len);
}

static void send_datagram(const struct peer *peer, struct view bytes)
{
    struct endpoint listener = {peer->source.address, peer->listening_port};
    union socket_address to;
    struct control control = {0};
    struct iovec data = {.iov_len = bytes.len};
    memcpy(&data.iov_base, &bytes.ptr, sizeof bytes.ptr); /* it is only read */
    struct msghdr header = {.msg_name = &to,
                            .msg_namelen = endpoint_to_socket(&listener, &to),
                            .msg_iov = &data,
                            .msg_iovlen = 1};
    if (to.any.sa_family == AF_INET6) {
        to.v6.sin6_scope_id = peer->scope;
    }
    if (memcmp(&peer->local, &(struct address){0}, sizeof peer->local) != 0) {
        header.msg_control = &control;
        header.msg_controllen = write_local(&peer->local, &control);
    }
    if (sendmsg(peer->port->datagrams, &header, 0) < 0) {
        peer->port->counts[PORT_DROPPED]++;
    }
}

void peer_send(const struct peer *peer, struct view bytes)
{
    if (peer->connection.stream) {
        stream_send(peer->connection, bytes);
    } else {
        send_datagram(peer, bytes);
    }
}

void peer_respond(const struct peer *peer, const struct sip_envelope *request,
                  struct sip_status status, const char *tag, const char *lines)
{
    struct buffer out = {0};
    sip_response_begin(&out, request, &peer->source, status, tag);
    buffer_add_text(&out, lines);
    sip_response_end(&out);
    if (!out.failed) {
        peer_send(peer, buffer_view(&out));
    }
    buffer_free(&out);
}

void peer_settle(const struct peer *peer)
{
    if (peer->connection.stream) {
        stream_settle(peer->connection);
    }
}
