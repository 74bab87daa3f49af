import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;

/** An echo server on the JDK's selector. A key's attachment is what its socket has not yet taken. */
public final class NioEcho {
  private static final ByteBuffer BUFFER = ByteBuffer.allocateDirect(64 * 1024);

  public static void main(String[] arguments) throws IOException {
    Selector selector = Selector.open();
    ServerSocketChannel server = ServerSocketChannel.open(StandardProtocolFamily.INET);
    server.bind(new InetSocketAddress("127.0.0.1", 0), 4096);
    server.configureBlocking(false).register(selector, SelectionKey.OP_ACCEPT);
    System.out.println("listening on 127.0.0.1:" + server.socket().getLocalPort());
    while (true) selector.select(NioEcho::serve);
  }

  private static void serve(SelectionKey key) {
    try {
      if (key.isAcceptable()) acceptAll((ServerSocketChannel) key.channel(), key.selector());
      else transfer(key, (SocketChannel) key.channel());
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private static void acceptAll(ServerSocketChannel server, Selector selector) throws IOException {
    for (SocketChannel channel; (channel = server.accept()) != null; ) {
      channel.setOption(StandardSocketOptions.TCP_NODELAY, true);
      channel.configureBlocking(false).register(selector, SelectionKey.OP_READ);
    }
  }

  private static void transfer(SelectionKey key, SocketChannel channel) throws IOException {
    try {
      if (key.attachment() instanceof ByteBuffer unsent) {
        channel.write(unsent);
        if (!unsent.hasRemaining()) key.interestOps(SelectionKey.OP_READ).attach(null);
      } else if (channel.read(BUFFER.clear()) < 0) {
        channel.close();
      } else {
        channel.write(BUFFER.flip());
        if (!BUFFER.hasRemaining()) return;
        key.attach(ByteBuffer.allocate(BUFFER.remaining()).put(BUFFER).flip());
        key.interestOps(SelectionKey.OP_WRITE);
      }
    } catch (IOException reset) {
      channel.close();
    }
  }
}
