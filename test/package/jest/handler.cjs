// The thread has loaded the package as an ES module, and a pipeline of another copy would be refused.
const { lines, pipeline } = require('nio-selector');

module.exports = ({ n }) =>
  pipeline()
    .add(lines())
    .handle({ data: (connection, line) => connection.write(`${line} ${n}`) });
