// Makes the calls that java-nio.test.js lists, one to a line, and prints each outcome with the state.
import java.io.*;
import java.lang.reflect.InvocationTargetException;
import java.nio.ByteBuffer;
import java.nio.channels.*;
import java.nio.file.*;
import java.util.*;

public class NioOracle {
  static final byte[] array = new byte[12];
  static final ByteBuffer[] buffers = {
    ByteBuffer.allocate(16), ByteBuffer.allocate(5), ByteBuffer.allocate(24)
  };
  static final FileChannel[] files = new FileChannel[2];

  static Object valueOf(String word) {
    String rest = word.substring(1);
    return switch (word.charAt(0)) {
      case 'i' -> Integer.valueOf(rest);
      case 'l' -> Long.valueOf(rest);
      case 'b' -> Byte.valueOf(rest);
      case 'B' -> buffers[Integer.parseInt(rest)];
      case 'F' -> files[Integer.parseInt(rest)];
      case 'V' -> buffers;
      default -> array;
    };
  }

  static boolean takes(Class<?> type, Object value) {
    return java.lang.invoke.MethodType.methodType(type).wrap().returnType().isInstance(value);
  }

  static Object call(Object target, String name, Object[] values) throws Exception {
    Class<?> kind =
        target instanceof FileChannel ? FileChannel.class : ByteBuffer.class;
    search:
    for (var method : kind.getMethods()) {
      if (!method.getName().equals(name) || method.getParameterCount() != values.length) continue;
      for (int i = 0; i < values.length; i++) {
        if (!takes(method.getParameterTypes()[i], values[i])) continue search;
      }
      return method.invoke(target, values);
    }
    throw new NoSuchMethodException(name);
  }

  static String outcomeOf(String[] words) throws Exception {
    Object target = valueOf(words[0]);
    Object[] values = Arrays.stream(words).skip(2).map(NioOracle::valueOf).toArray();
    try {
      Object result = call(target, words[1], values);
      if (result == target) return "this";
      if (result instanceof Byte one) return "" + (one & 255);
      if (!(result instanceof ByteBuffer made)) return "" + result;
      buffers[1] = made;
      return "new";
    } catch (InvocationTargetException refusal) {
      return "throws";
    }
  }

  public static void main(String[] paths) throws Exception {
    for (int i = 0; i < 2; i++) {
      files[i] = new RandomAccessFile(paths[i], "rw").getChannel();
    }
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      var state = new StringJoiner(" ").add(line).add(outcomeOf(line.split(" ")));
      state.add(HexFormat.of().formatHex(array));
      for (ByteBuffer it : buffers) {
        state.add(it.position() + "," + it.limit() + "," + it.capacity() + "," + it.arrayOffset());
        state.add(HexFormat.of().formatHex(it.array()));
      }
      for (FileChannel it : files) state.add(it.position() + "," + it.size());
      System.out.println(state);
    }
  }
}
