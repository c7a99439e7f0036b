// The vendored file has the types of the npm package that it was copied from.
import cytoscape from "cytoscape";
export default cytoscape;
