import js from "@eslint/js";
import globals from "globals";

const parsesHTML = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "createContextualFragment"];

export default [
  { ignores: ["assets/cytoscape.mjs"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "prefer-const": "error",
      "no-eval": "error",
      "no-shadow": "error",
      "no-restricted-globals": ["error", "name", "status", "self", "event", "confirm", "DOMParser"],
      "no-restricted-properties": [
        "error",
        ...parsesHTML.map((property) => ({ property, message: "Users' text stays text: build nodes with h()." })),
      ],
    },
  },
];
