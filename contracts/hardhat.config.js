// Hardhat only serves the tests as a node. scripts/tools/build_contracts.py compiles the contracts.
const simulated = { type: "edr-simulated", chainType: "l1" };

export default {
  paths: { artifacts: "node_modules/.cache/artifacts", cache: "node_modules/.cache/hardhat" },
  networks: {
    osaka: { ...simulated, hardfork: "osaka" },
    amsterdam: { ...simulated, hardfork: "amsterdam", transactionGasCap: false },
  },
};
