/// <reference types="node" preserve="true" />

export { ByteBuffer, type ByteOrder, type Bytes } from './buffer/byte-buffer.js';

export type { SelectedKeys } from './selector/key-sets.js';
export { OP_ACCEPT, OP_CONNECT, OP_PRIORITY, OP_READ, OP_WRITE } from './selector/ops.js';
export { SelectableChannel } from './selector/selectable-channel.js';
export { SelectionKey } from './selector/selection-key.js';
export { Selector, type RegisterOptions, type Source, type Waker } from './selector/selector.js';
export type { Trigger } from './selector/trigger.js';

export type { AbstractSocket } from './channels/abstract-socket.js';
export type { Family, InetAddress, SocketAddress, UnixAddress } from './channels/address.js';
export type { ControlMessage } from './channels/control.js';
export { DatagramChannel, type Datagram } from './channels/datagram-channel.js';
export { FdChannel } from './channels/fd-channel.js';
export { FileChannel } from './channels/file-channel.js';
export type { FileLock } from './channels/file-lock.js';
export { unsafeIoctl } from './channels/ioctl.js';
export type { NetworkChannel } from './channels/network-channel.js';
export { Pipe } from './channels/pipe.js';
export { Pty } from './channels/pty.js';
export type { RawMessage } from './channels/raw-messages.js';
export {
  RawSocketChannel,
  type RawSendOptions,
  type RawSocketType,
} from './channels/raw-socket-channel.js';
export { ServerSocketChannel } from './channels/server-socket-channel.js';
export { SocketChannel, type PeerCredentials } from './channels/socket-channel.js';
export type { SocketOptions } from './channels/socket-options.js';
export { TerminalChannel, type ModemLines } from './channels/terminal-channel.js';
export type { TerminalSettings } from './channels/terminal-settings.js';

export { Reactor, type Handler, type ReactorOptions } from './reactor/reactor.js';

export { connect, type ConnectOptions } from './client/connect.js';
export { ConnectionPool, type PoolOptions } from './client/connection-pool.js';
export type { ClientOptions } from './client/route.js';
export type { Connection, ConnectionHandler } from './connection/connection.js';
export { listen } from './server/listen.js';
export type { ListenOptions } from './server/listener.js';
export type { CloseOptions, Server } from './server/server.js';
export type { ConnectionOptions, FlowOptions } from './connection/settings.js';

export { bind, type BindOptions } from './datagram/bind.js';
export type { DatagramHandler, Endpoint } from './datagram/endpoint.js';

export { delimited, type DelimitedOptions } from './pipeline/delimited.js';
export { EmbeddedPeer, type EmbeddedOptions } from './pipeline/embedded-peer.js';
export { json } from './pipeline/json.js';
export { lengthPrefixed, type LengthPrefixedOptions } from './pipeline/length-prefixed.js';
export { lines, type LinesOptions } from './pipeline/lines.js';
export { logging, type LoggingOptions } from './pipeline/logging.js';
export {
  pipeline,
  stagesOf,
  type LiveStages,
  type Pipeline,
  type PipelineOptions,
} from './pipeline/pipeline.js';
export { proxyProtocol, type ProxyProtocolOptions } from './pipeline/proxy-protocol.js';
export { respond, type RespondOptions } from './pipeline/respond.js';
export type { AnyStage, Chunk, Codec, Frame, Input, Stage } from './pipeline/stage.js';

export { ReactorGroup, type GroupOptions } from './threads/reactor-group.js';

export type { DuplexSocket } from './interop/duplex-socket.js';
export { duplex, type DuplexOptions } from './interop/duplex.js';
export { Epoll } from './interop/epoll.js';
export { onReactor, type OnReactorOptions } from './interop/on-reactor.js';
export { openStream, type StreamOptions } from './interop/open-stream.js';
